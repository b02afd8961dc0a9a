package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/gorgecache/gorge"
)

var scenes = []struct {
	title string
	play  func(*demo, context.Context) error
}{
	{"A crowd costs one load", (*demo).crowd},
	{"What a read costs at each tier", (*demo).tiers},
	{"A Set reaches the other replicas", (*demo).set},
	{"One tag invalidates many keys, everywhere", (*demo).tags},
	{"A slow load loses to a Delete", (*demo).slowLoad},
	{"The audit finds a forgotten invalidation", (*demo).audit},
	{"Redis goes away, and comes back", (*demo).outage},
}

func (d *demo) crowd(ctx context.Context) error {
	const callers = 300
	before := d.db.queryCount()

	var done sync.WaitGroup
	gate := make(chan struct{})
	errs := make([]error, callers)
	for i := range callers {
		done.Go(func() {
			<-gate
			errs[i] = d.replicas()[i%3].costs(ctx, "kettle", listPrice)
		})
	}
	d.say("%d callers, spread over A, B and C, ask at once for a price that is not cached.", callers)
	close(gate)
	done.Wait()
	if err := cmp.Or(errs...); err != nil {
		return err
	}

	queries := d.db.queryCount() - before
	if queries != 1 {
		return fmt.Errorf("the database ran %d queries, not 1", queries)
	}
	d.say("All got $%d. The database ran %d query.", listPrice, queries)
	return nil
}

func (d *demo) tiers(ctx context.Context) error {
	const products = 25
	d.say("The median time to read each of %d prices:", products)
	for _, round := range []struct {
		reader *replica
		from   gorge.Source
		label  string
	}{
		{d.a, gorge.SourceLoader, "A misses, and asks the database"},
		{d.b, gorge.SourceL2, "B finds them in Redis (L2)"},
		{d.b, gorge.SourceL1, "B again, from its own memory (L1)"},
	} {
		times := make([]time.Duration, products)
		for i := range times {
			product := fmt.Sprintf("plate-%d", i)
			start := time.Now()
			if err := round.reader.serves(ctx, product, round.from); err != nil {
				return err
			}
			times[i] = time.Since(start)
		}
		slices.Sort(times)
		d.say("  %-34s %8v", round.label, rounded(times[products/2]))
	}
	return nil
}

func (d *demo) set(ctx context.Context) error {
	const product, newPrice = "teapot", 12
	if err := d.warm(ctx, product); err != nil {
		return err
	}
	d.say("A, B and C hold the teapot in memory at $%d. A saves $%d and calls Set.", listPrice, newPrice)

	before, start := d.db.queryCount(), time.Now()
	d.db.update(product, newPrice)
	if err := d.a.Set(ctx, product, newPrice, ttl); err != nil {
		return err
	}
	if err := d.soonOnAll(ctx, func(r *replica) error { return r.costs(ctx, product, newPrice) }); err != nil {
		return err
	}
	if queries := d.db.queryCount() - before; queries != 0 {
		return fmt.Errorf("the database ran %d queries, though Set had stored the price", queries)
	}
	d.say("Within %v all three read $%d, and none asked the database.", rounded(time.Since(start)), newPrice)
	return nil
}

func (d *demo) tags(ctx context.Context) error {
	const salePrice = 7
	if err := errors.Join(d.warm(ctx, "spade", "garden"), d.warm(ctx, "rake", "garden"), d.warm(ctx, "whisk", "kitchen")); err != nil {
		return err
	}
	d.say(`A, B and C hold a spade and a rake, tagged "garden", and a whisk, tagged "kitchen".`)

	garden := []string{"spade", "rake"}
	for _, product := range garden {
		d.db.update(product, salePrice)
	}
	d.say(`Garden tools drop to $%d in the database. C calls InvalidateTags("garden").`, salePrice)
	if err := d.c.InvalidateTags(ctx, "garden"); err != nil {
		return err
	}

	for _, product := range garden {
		if err := d.soonOnAll(ctx, func(r *replica) error { return r.costs(ctx, product, salePrice, "garden") }); err != nil {
			return err
		}
	}
	for _, r := range d.replicas() {
		if err := r.serves(ctx, "whisk", gorge.SourceL1, "kitchen"); err != nil {
			return err
		}
	}
	d.say("All three read $%d for both tools, and still have the whisk in memory.", salePrice)
	return nil
}

func (d *demo) slowLoad(ctx context.Context) error {
	const product, newPrice = "lamp", 15
	stalled, resume, finished := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	stall := sync.OnceFunc(func() {
		close(stalled)
		<-resume
	})
	go func() {
		_, err := d.a.Fetch(ctx, product, ttl, func(context.Context) (int, error) {
			price := d.db.query(product)
			stall()
			return price, nil
		})
		finished <- err
	}()
	select {
	case <-stalled:
	case err := <-finished:
		close(resume)
		return errors.Join(errors.New("the slow load never ran"), err)
	}
	d.say("A reads $%d for the lamp from the database, and stalls before it can cache that.", listPrice)

	d.db.update(product, newPrice)
	d.say("B saves $%d and calls Delete. Only then does A's load finish.", newPrice)
	err := d.b.Delete(ctx, product)
	close(resume)
	if err := errors.Join(err, <-finished); err != nil {
		return err
	}

	if err := errors.Join(d.goneFromRedis(ctx, product), d.allRead(ctx, product, newPrice)); err != nil {
		return err
	}
	d.say("The late $%d was kept nowhere: A, B and C read $%d.", listPrice, newPrice)
	return nil
}

func (d *demo) outage(ctx context.Context) error {
	const product, newPrice = "clock", 20
	if err := d.warm(ctx, product); err != nil {
		return err
	}
	d.network.Cut()
	d.say("The clock is cached everywhere at $%d. Now the replicas lose their network to Redis.", listPrice)

	if err := errors.Join(d.b.serves(ctx, product, gorge.SourceL1), d.b.serves(ctx, "vase", gorge.SourceLoader)); err != nil {
		return err
	}
	d.say("Reads go on: B gets the clock from its memory, and an uncached vase from the database.")

	d.db.update(product, newPrice)
	if err := d.a.Delete(ctx, product); !errors.Is(err, gorge.ErrUnavailable) {
		return errors.Join(errors.New("a Delete without Redis did not return ErrUnavailable"), err)
	}
	if err := d.a.costs(ctx, product, newPrice); err != nil {
		return err
	}
	d.say("A saves $%d and calls Delete, which returns ErrUnavailable and is queued. A reads $%[1]d.", newPrice)

	if held, err := d.witness.Get(ctx, product); err != nil || held != listPrice {
		return errors.Join(errors.New("the outage did not keep the Delete from Redis"), err)
	}
	d.say("Redis still holds the old $%d. The network comes back.", listPrice)
	d.network.Restore()

	start := time.Now()
	if err := soon(ctx, func() error { return d.goneFromRedis(ctx, product) }); err != nil {
		return err
	}
	replayed := rounded(time.Since(start))
	if err := d.allRead(ctx, product, newPrice); err != nil {
		return err
	}
	d.say("After %v, A has replayed the Delete by itself. A, B and C read $%d.", replayed, newPrice)
	return nil
}

// goneFromRedis checks that Redis does not serve a product at its list price.
func (d *demo) goneFromRedis(ctx context.Context, product string) error {
	held, err := d.witness.Get(ctx, product)
	switch {
	case errors.Is(err, gorge.ErrMiss) && !errors.Is(err, gorge.ErrUnavailable):
		return nil
	case err == nil && held == listPrice:
		return fmt.Errorf("the old $%d for the %s is in Redis", held, product)
	}
	return err
}

// allRead checks that, once messages have arrived, every replica's very next read gives want.
func (d *demo) allRead(ctx context.Context, product string, want int) error {
	if err := d.settle(ctx); err != nil {
		return err
	}
	return errors.Join(d.a.costs(ctx, product, want), d.b.costs(ctx, product, want), d.c.costs(ctx, product, want))
}
