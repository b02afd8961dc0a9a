package main

import "testing"

// The full run takes minutes. This much keeps the table in step with the library.
func TestEveryGuardIsInTheLibrary(t *testing.T) {
	names := map[string]bool{}
	for _, g := range guards {
		if names[g.name] {
			t.Errorf("two guards are named %s", g.name)
		}
		names[g.name] = true
		if _, err := g.removeFrom("../.."); err != nil {
			t.Errorf("%s: %v", g.name, err)
		}
	}
}
