package gorgeotel_test

import (
	"context"
	"fmt"
	"log"

	"github.com/redis/go-redis/v9"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgeotel"
)

func Example() {
	var client redis.UniversalClient // nil: L1 alone
	exporter := tracetest.NewInMemoryExporter()
	tracers := sdktrace.NewTracerProvider(sdktrace.WithSyncer(exporter))

	observer, err := gorgeotel.New(gorgeotel.WithTracerProvider(tracers))
	if err != nil {
		log.Fatal(err)
	}
	users, err := gorge.New[string](client, gorge.WithNamespace("shop"), gorge.WithObserver(observer))
	if err != nil {
		log.Fatal(err)
	}
	observer.Add(users.Node)

	for range 3 {
		_, _ = users.Fetch(context.Background(), "user:1", 0, func(context.Context) (string, error) { return "ada", nil })
	}
	_ = users.Close()
	for _, span := range exporter.GetSpans() {
		fmt.Println(span.Name)
	}
	// Output:
	// gorge.load
	// gorge.fetch
}
