package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/gorgecache/gorge/internal/format"
	"github.com/gorgecache/gorge/internal/l2"
	"github.com/gorgecache/gorge/internal/peers"
	"github.com/gorgecache/gorge/invalidation"
)

// An event is one line of watch.
type event struct {
	Time time.Time `json:"time"`
	// Kind is one of kinds, or lost, resumed or unreadable.
	Kind   string `json:"kind"`
	Name   name   `json:"name,omitempty"`
	Node   string `json:"node,omitempty"`
	Detail string `json:"detail,omitempty"`
}

var kinds = map[invalidation.Kind]string{
	invalidation.KindKeys: "key", invalidation.KindTags: "tag", invalidation.KindPrefixes: "prefix", invalidation.KindAll: "clear",
}

func (e event) String() string {
	subject := escapeText(e.Detail)
	if e.Name != "" {
		subject = e.Name.String()
	}
	return strings.TrimSpace(fmt.Sprintf("%s  %-16s  %-6s  %s", e.Time.Format("15:04:05.000"), cmp.Or(e.Node, "-"), e.Kind, subject))
}

// A watcher listens as a node does, beats included, so that it notices a subscription that has gone silent.
type watcher struct {
	channel  *l2.Channel
	out      *console
	listener *peers.Listener
	began    time.Time
	stop     context.CancelCauseFunc
	echoed   atomic.Bool

	// Only Subscribe and Subscribed touch these, and the listener calls them in turn.
	subscribed, lost bool
}

func watch(ctx context.Context, s *session) error {
	masters, err := s.reach(ctx)
	if err != nil {
		return err
	}
	s.warnIfAlone(ctx, masters)
	store, err := s.store()
	if err != nil {
		return err
	}
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	w := &watcher{channel: store.Channel, out: s.out, began: time.Now(), stop: stop}
	w.listener = peers.NewListener(peers.Config{
		Bus: w, Sink: w, MaxStaleness: s.timeout, Timeout: s.timeout, Logger: slog.New(slog.DiscardHandler),
	})
	go w.listener.Run(watching)
	if err := w.start(watching); err != nil {
		return fmt.Errorf("cannot watch: %w", cmp.Or(context.Cause(watching), err))
	}
	s.out.note("watching %s on %s; Ctrl-C ends it", s.audience(), s.address())
	<-watching.Done()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(watching)
}

// start returns nil once a beat has come back.
func (w *watcher) start(ctx context.Context) error {
	select {
	case <-w.listener.Started():
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := w.listener.Trouble(); err != nil {
		return err
	}
	return w.listener.Sync(ctx)
}

// Subscribe is called again only when the subscription before it has ended.
func (w *watcher) Subscribe(ctx context.Context) (*redis.PubSub, string, error) {
	if w.subscribed {
		w.subscribed, w.lost = false, true
		cause := cmp.Or(w.listener.Trouble(), errors.New("cause unknown"))
		w.print(event{Kind: "lost", Detail: "lost the subscription, and may have missed messages: " + describe(cause)})
	}
	return w.channel.Subscribe(ctx)
}

// Beat gives up, with Redis's own reason, if not even the first one gets through.
func (w *watcher) Beat(ctx context.Context, payload string) (heard bool, err error) {
	if heard, err = w.channel.Beat(ctx, payload); err != nil && !w.echoed.Load() {
		w.stop(err)
	}
	return heard, err
}

func (w *watcher) Subscribed() {
	if w.lost {
		w.print(event{Kind: "resumed", Detail: "subscribed again; messages sent meanwhile are not shown"})
	}
	w.subscribed = true
}

func (w *watcher) Unreadable() {
	w.print(event{Kind: "unreadable", Detail: "a message is damaged or of an unknown version, and has made nodes drop their L1"})
}

func (w *watcher) Receive(m invalidation.Message) {
	if m.Kind > invalidation.KindAll {
		return
	}
	sender, _ := format.ParseOrigin(m.Origin)
	for _, text := range m.Names {
		w.print(event{Kind: kinds[m.Kind], Name: name(text), Node: fmt.Sprintf("%016x", sender)})
	}
}

func (w *watcher) Now() time.Duration { return time.Since(w.began) }

func (*watcher) Recovered() {}

func (w *watcher) HeardUpTo(time.Duration) { w.echoed.Store(true) }

func (w *watcher) print(e event) {
	e.Time = time.Now()
	if err := w.out.print(e); err != nil {
		w.stop(err)
	}
}
