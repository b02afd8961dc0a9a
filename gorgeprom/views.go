package gorgeprom

import (
	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/internal/telemetry"
)

const viewLabel = "view"

var (
	viewReads           = counter("gorge_view_reads_total", "Keys read through the view, by the tier that had them.", viewLabel, "result")
	viewLoads           = counter("gorge_view_loads_total", "Calls of the view's loaders.", viewLabel)
	viewLoadErrors      = counter("gorge_view_load_errors_total", "Calls of the view's loaders that failed.", viewLabel)
	viewLoadTime        = counter("gorge_view_load_seconds_total", "Time that the view's loaders have taken.", viewLabel)
	viewStaleServes     = counter("gorge_view_stale_serves_total", "Reads through the view for which an expired value stood in.", viewLabel)
	viewAuditChecks     = counter("gorge_view_audit_checks_total", "Hits that the audit has compared with the source.", viewLabel)
	viewAuditMismatches = counter("gorge_view_audit_mismatches_total", "Hits that differed from the source, with no invalidation to explain it.", viewLabel)
)

// eachViewSeries calls sample for every series of a view.
func eachViewSeries(v gorge.ViewStats, sample sampleFunc) {
	name := telemetry.Label(v.Name)
	sample(viewReads, float64(v.L1Hits), name, "l1_hit")
	sample(viewReads, float64(v.L2Hits), name, "l2_hit")
	sample(viewReads, float64(v.Misses), name, "miss")
	sample(viewLoads, float64(v.Loads), name)
	sample(viewLoadErrors, float64(v.LoadErrors), name)
	sample(viewLoadTime, v.LoadTime.Seconds(), name)
	sample(viewStaleServes, float64(v.StaleServes), name)
	sample(viewAuditChecks, float64(v.AuditChecks), name)
	sample(viewAuditMismatches, float64(v.AuditMismatches), name)
}
