module github.com/gorgecache/gorge

go 1.26.0

// These are the oldest versions that work, since a service that imports Gorge
// is raised to them. `make test-newest` tries the newest.
require (
	github.com/alicebob/miniredis/v2 v2.41.0 // for gorgetest alone; older ones need a port
	github.com/dgraph-io/ristretto/v2 v2.4.0
	github.com/fxamacker/cbor/v2 v2.7.0
	github.com/klauspost/compress v1.18.6 // older ones corrupt the stack in S2 on amd64
	github.com/lmittmann/tint v1.2.0
	github.com/prometheus/client_golang v1.15.0
	github.com/redis/go-redis/v9 v9.24.0 // older ones can give one command's reply to another
	github.com/sony/gobreaker/v2 v2.4.0
	go.opentelemetry.io/otel v1.21.0
	go.opentelemetry.io/otel/metric v1.21.0
	go.opentelemetry.io/otel/sdk v1.21.0
	go.opentelemetry.io/otel/sdk/metric v1.21.0
	go.opentelemetry.io/otel/trace v1.21.0
	go.uber.org/goleak v1.3.0
	golang.org/x/sync v0.7.0
	google.golang.org/protobuf v1.33.0
)

require (
	github.com/beorn7/perks v1.0.1 // indirect
	github.com/cespare/xxhash/v2 v2.3.0 // indirect
	github.com/dustin/go-humanize v1.0.1 // indirect
	github.com/go-logr/logr v1.3.0 // indirect
	github.com/go-logr/stdr v1.2.2 // indirect
	github.com/golang/protobuf v1.5.3 // indirect
	github.com/matttproud/golang_protobuf_extensions v1.0.4 // indirect
	github.com/prometheus/client_model v0.3.0 // indirect
	github.com/prometheus/common v0.42.0 // indirect
	github.com/prometheus/procfs v0.9.0 // indirect
	github.com/x448/float16 v0.8.4 // indirect
	github.com/yuin/gopher-lua v1.1.1 // indirect
	go.uber.org/atomic v1.12.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)
