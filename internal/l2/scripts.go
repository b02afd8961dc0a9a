package l2

import (
	"embed"

	"github.com/gorgecache/gorge/internal/transport"
)

//go:embed scripts/*.lua
var scripts embed.FS

var (
	fillScript     = transport.NewScript(scripts, "header", "put", "fill")
	setScript      = transport.NewScript(scripts, "header", "overtake", "put", "value", "set")
	addScript      = transport.NewScript(scripts, "header", "overtake", "put", "value", "add")
	cancelScript   = transport.NewScript(scripts, "header", "overtake", "cancel")
	ticketScript   = transport.NewScript(scripts, "header", "ticket")
	leaseScript    = transport.NewScript(scripts, "header", "lease")
	renewScript    = transport.NewScript(scripts, "header", "renew")
	releaseScript  = transport.NewScript(scripts, "header", "release")
	touchScript    = transport.NewScript(scripts, "header", "touch")
	discardScript  = transport.NewScript(scripts, "discard")
	dropScript     = transport.NewScript(scripts, "drop")
	detectScript   = transport.NewScript(scripts, "detect")
	recordScript   = transport.NewScript(scripts, "record")
	markScript     = transport.NewScript(scripts, "mark")
	heirScript     = transport.NewScript(scripts, "heir")
	receiptsScript = transport.NewScript(scripts, "receipts")
)

// Replies that several scripts share.
const (
	refused = 0
	// mustWake says that someone waits for what the script has freed, and that it could not publish that.
	mustWake = 2
)
