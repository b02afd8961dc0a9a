//go:build second

package sim

import "github.com/gorgecache/gorge/integration/workload"

func newAuditScenario(*world, workload.Dice) scenario { panic("the second release has no audit") }
