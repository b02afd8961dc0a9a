//go:build !first

package main

import (
	"context"
	"fmt"
	"iter"
	"log"
	"strings"

	"github.com/gorgecache/gorge"
	"github.com/gorgecache/gorge/invalidation"
)

// newer is the state of the commands that the first release cannot obey.
type newer struct {
	watched      iter.Seq[invalidation.Change]
	stopWatching context.CancelFunc
	outbox       outbox
}

func (p *probe) obeyNewer(ctx context.Context, command string, args []string) (answer string) {
	switch command {
	case "get-many": // keys
		values, err := p.cache.GetMany(ctx, args)
		return valueOr(namesOf(values, args), err)
	case "fetch-many-adding-tags": // the loader's value, keys; each key is also its own tag
		values, err := p.cache.FetchMany(ctx, args[1:], ttl, taggingLoaderOf(args[0]))
		return valueOr(namesOf(values, args[1:]), err)
	case "touch": // key
		return outcome(p.cache.Touch(ctx, args[0], 2*ttl))
	case "touch-forever": // key
		return outcome(p.cache.Touch(ctx, args[0], gorge.NoExpiration))
	case "invalidate": // changes
		return outcome(p.cache.Invalidate(ctx, changesOf(args)...))
	case "run-locked": // name
		return p.runLocked(args[0])
	case "watch":
		var watching context.Context
		watching, p.stopWatching = context.WithTimeout(context.Background(), patience)
		p.watched = p.cache.Watch(watching)
		return "ok"
	case "first-change":
		return p.firstChange()
	case "losses":
		return fmt.Sprint(p.cache.Stats().RedisLosses)
	case "repairs":
		return fmt.Sprint(p.cache.Stats().WritesRepaired)
	}
	return p.obeyNewest(ctx, command, args)
}

func taggingLoaderOf(name string) func(context.Context, []string) (map[string]account, error) {
	return func(loading context.Context, missing []string) (map[string]account, error) {
		for _, key := range missing {
			gorge.AddTagsFor(loading, key, key)
		}
		return accounts(name, missing), nil
	}
}

// runLocked answers once it holds the lock. Like the loader of slow-fetch, it returns at finish.
func (p *probe) runLocked(name string) (answer string) {
	answers := make(chan string, 2)
	go func() {
		answers <- outcome(p.cache.RunLocked(context.Background(), name, ttl, func(context.Context) error {
			answers <- "running"
			<-p.finish
			return nil
		}))
		p.finish <- struct{}{}
	}()
	return <-answers
}

var kinds = map[string]invalidation.Kind{
	"key":    invalidation.KindKeys,
	"tag":    invalidation.KindTags,
	"prefix": invalidation.KindPrefixes,
}

// changesOf reads words such as "key=user:1", "tag=team" and "prefix=user:".
func changesOf(words []string) (changes []invalidation.Change) {
	for _, word := range words {
		kindName, name, _ := strings.Cut(word, "=")
		kind, known := kinds[kindName]
		if !known {
			log.Fatalf("probe: %q is no change", word)
		}
		changes = append(changes, invalidation.Change{Kind: kind, Names: []string{name}})
	}
	return changes
}

// firstChange ends the watch, and answers with its first change in the form that changesOf reads.
func (p *probe) firstChange() (answer string) {
	defer p.stopWatching()
	for change := range p.watched {
		for kindName, kind := range kinds {
			if change.Kind == kind {
				return kindName + "=" + strings.Join(change.Names, ",")
			}
		}
		return "everything"
	}
	return "none"
}
