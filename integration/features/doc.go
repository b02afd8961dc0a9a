// Package features tests batches, prefixes, coordination, values, modes and counts
// through the public API, against a single server, Sentinel and Cluster.
package features
