// Package logging adds to log/slog what a node needs: a default handler, and warnings that are logged once.
package logging

import (
	"context"
	"log/slog"
)

// Default passes warnings and errors to slog's default logger.
// It looks that up each time, since a program may set it after it has made its nodes.
type Default struct {
	// derive adds the attributes and groups that were asked for. It is nil if there are none.
	derive func(slog.Handler) slog.Handler
}

// Enabled implements slog.Handler.
func (d Default) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && slog.Default().Enabled(ctx, level)
}

// Handle implements slog.Handler.
func (d Default) Handle(ctx context.Context, record slog.Record) error {
	return d.from(slog.Default().Handler()).Handle(ctx, record)
}

// WithAttrs implements slog.Handler.
func (d Default) WithAttrs(attrs []slog.Attr) slog.Handler {
	return Default{func(h slog.Handler) slog.Handler { return d.from(h).WithAttrs(attrs) }}
}

// WithGroup implements slog.Handler.
func (d Default) WithGroup(name string) slog.Handler {
	return Default{func(h slog.Handler) slog.Handler { return d.from(h).WithGroup(name) }}
}

func (d Default) from(h slog.Handler) slog.Handler {
	if d.derive == nil {
		return h
	}
	return d.derive(h)
}
