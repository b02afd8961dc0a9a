package access

import "github.com/gorgecache/gorge/internal/read"

// AuditOption returns the gorge.Option, a type that this package cannot name, that audits every hit for a test. Package gorge sets it.
var AuditOption func(test read.AuditTest) any
