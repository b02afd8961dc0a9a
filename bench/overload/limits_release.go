//go:build release

package main

// newerServices is empty for the first release, which lacks what they use.
func newerServices() []service { return nil }
