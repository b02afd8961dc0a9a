//go:build !release

package main

import (
	"time"

	"github.com/gorgecache/gorge"
)

// newerServices are Gorge with the options that spare a source, and with a Loader.
func newerServices() []service {
	s := gorgeService("Gorge, with limits", gorge.WithMaxConcurrentLoads(sourceConnections), gorge.WithLoadBackoff(time.Second))
	s.maxQueries = sourceConnections
	return []service{s, loaderService()}
}
