package l2

import (
	"embed"

	"github.com/gorgecache/gorge/internal/transport"
)

//go:embed scripts/*.lua
var scripts embed.FS

var (
	fillScript     = transport.NewScript(scripts, "lib_header", "lib_put", "fill")
	setScript      = transport.NewScript(scripts, "lib_header", "lib_overtake", "lib_put", "lib_value", "set")
	addScript      = transport.NewScript(scripts, "lib_header", "lib_overtake", "lib_put", "lib_value", "add")
	takeScript     = transport.NewScript(scripts, "lib_header", "lib_overtake", "take")
	updateScript   = transport.NewScript(scripts, "lib_header", "lib_overtake", "update")
	cancelScript   = transport.NewScript(scripts, "lib_header", "lib_overtake", "cancel")
	ticketScript   = transport.NewScript(scripts, "lib_header", "ticket")
	leaseScript    = transport.NewScript(scripts, "lib_header", "lease")
	renewScript    = transport.NewScript(scripts, "lib_header", "renew")
	releaseScript  = transport.NewScript(scripts, "lib_header", "release")
	touchScript    = transport.NewScript(scripts, "lib_header", "touch")
	discardScript  = transport.NewScript(scripts, "discard")
	deleteScript   = transport.NewScript(scripts, "delete")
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
