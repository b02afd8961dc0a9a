package main

import (
	"context"
	"errors"
	"time"

	"github.com/gorgecache/gorge"
)

// auditorStaleness is short so that the scene is: the audit gives an invalidation twice this long to arrive.
const auditorStaleness = time.Second

func (d *demo) audit(ctx context.Context) error {
	return d.forgetInvalidation(ctx, gorge.WithAudit(1), patience)
}

// forgetInvalidation changes a price behind the cache's back, and gives a replica with that audit some time to find it.
func (d *demo) forgetInvalidation(ctx context.Context, audit gorge.Option, limit time.Duration) error {
	const product, newPrice = "toaster", 18
	cache, err := d.newCache(d.direct, audit, gorge.WithName("prices"), gorge.WithMaxStaleness(auditorStaleness))
	if err != nil {
		return err
	}
	auditor := &replica{Cache: cache, name: "D", db: d.db}
	if err := d.warm(ctx, product); err != nil {
		return err
	}

	d.db.update(product, newPrice)
	if err := d.allRead(ctx, product, listPrice); err != nil {
		return err
	}
	d.say("A script saves $%d for the toaster, and forgets to call Delete. A, B and C go on reading $%d.", newPrice, listPrice)

	d.say("Replica D runs WithAudit(1): it compares its hits with the database, in the background.")
	start := time.Now()
	err = within(ctx, limit, func() error {
		if _, err := auditor.price(ctx, product); err != nil {
			return err
		}
		if auditor.Stats().AuditMismatches == 0 {
			return errors.New("replica D has not noticed that the toaster's price is stale")
		}
		return nil
	})
	if err != nil {
		return err
	}
	d.say("After %v no invalidation has come, so D reports a mismatch in its view %q.", rounded(time.Since(start)), auditor.ViewStats()[0].Name)

	if err := d.soonOnAll(ctx, func(r *replica) error { return r.costs(ctx, product, newPrice) }); err != nil {
		return err
	}
	d.say("D has also invalidated the entry everywhere. A, B and C read $%d.", newPrice)
	return nil
}
