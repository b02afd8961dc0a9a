//go:build first

package main

import "context"

// This file stands in for newer.go and outbox.go in a build against the first release, which lacks their calls.

type newer struct{}

func (p *probe) obeyNewer(_ context.Context, command string, _ []string) (answer string) {
	return unknown(command)
}

func (p *probe) closeOutbox() error { return nil }
