package gorgeprom_test

import (
	"context"
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/gorgeprom"
)

func Example() {
	var client redis.UniversalClient // nil: L1 alone
	registry := prometheus.NewRegistry()

	collector := gorgeprom.New()
	registry.MustRegister(collector)

	users, err := gorge.New[string](client, gorge.WithNamespace("shop"), gorge.WithObserver(collector))
	if err != nil {
		log.Fatal(err)
	}
	collector.Add(users.Node)

	for range 3 {
		_, _ = users.Fetch(context.Background(), "user:1", 0, func(context.Context) (string, error) { return "ada", nil })
	}
	_ = users.Close()
	families, _ := registry.Gather()
	for _, family := range families {
		if family.GetName() == "gorge_reads_total" {
			for _, series := range family.GetMetric() {
				fmt.Println(series.GetLabel()[1].GetValue(), series.GetCounter().GetValue())
			}
		}
	}
	// Output:
	// l1_hit 2
	// l2_hit 0
	// miss 1
}
