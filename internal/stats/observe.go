package stats

import "context"

// A Tier is where a value came from. The root package's Source has the same numbers.
type Tier uint8

// The zero Tier goes with an error.
const (
	L1 Tier = iota + 1
	L2
	Loader
)

// Served says how a caller came by a value.
type Served struct {
	From Tier
	// IsStale is set for a value past its TTL.
	IsStale bool
}

// An Observer tells the user's observers of one kind of operation. It is nil if there are none.
type Observer func(ctx context.Context, key string, count int) (context.Context, Finish)

// Finish is called as an operation ends. Only reads have anything to say in served.
type Finish func(served Served, err error)

// Begin is called as an operation on count names begins, with the name as key if there is just one.
// The operation runs under the context that it returns.
func (o Observer) Begin(ctx context.Context, key string, count int) (context.Context, Finish) {
	if o == nil {
		return ctx, func(Served, error) {}
	}
	return o(ctx, key, count)
}
