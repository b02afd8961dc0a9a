package tasks

import "context"

// A Pool runs tasks on goroutines that it keeps a few of, so that their stacks need not grow again.
type Pool struct {
	ctx   context.Context
	group *Group
	work  chan func()
	idle  chan struct{} // one element for each goroutine that waits for work
}

// NewPool returns a Pool whose goroutines belong to group, and end with ctx.
func NewPool(ctx context.Context, group *Group, keep int) *Pool {
	return &Pool{ctx: ctx, group: group, work: make(chan func()), idle: make(chan struct{}, keep)}
}

// Go is Group.Go. It never waits for a goroutine to be free.
func (p *Pool) Go(fn func()) bool {
	select {
	case p.work <- fn:
		return true
	default:
	}
	return p.group.Go(func() {
		for fn != nil {
			fn()
			fn = nil // an idle goroutine must not keep its last task alive
			fn = p.next()
		}
	})
}

func (p *Pool) next() func() {
	select {
	case p.idle <- struct{}{}:
		defer func() { <-p.idle }()
	default:
		return nil
	}
	select {
	case fn := <-p.work:
		return fn
	case <-p.ctx.Done():
		return nil
	}
}
