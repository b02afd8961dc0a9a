package loading

import "context"

// A Scope is what a context says about the reads that are made under it.
type Scope struct {
	// Load is the innermost load, which may have ended, or nil.
	Load *Load
	// Bypass is set if reads are to leave the cache alone.
	Bypass bool
	// InBypassedLoader is set for a loader that runs under Bypass, whose Sets only invalidate.
	InBypassedLoader bool
	// InBatch is set if the innermost loader has several keys.
	InBatch bool
}

type scopeKey struct{}

// ScopeOf returns ctx's Scope. It is the zero Scope for an ordinary caller.
func ScopeOf(ctx context.Context) Scope {
	scope, _ := ctx.Value(scopeKey{}).(Scope)
	return scope
}

// Into returns a context that has the Scope.
func (s Scope) Into(ctx context.Context) context.Context {
	return context.WithValue(ctx, scopeKey{}, s)
}

// Running returns the innermost load whose loader has yet to return, or nil.
func (s Scope) Running() *Load { return s.Load.running() }
