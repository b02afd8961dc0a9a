package page

import (
	"bufio"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/expect"
)

var useBrowser = flag.Bool("browser", false, "run the tests that need Chromium")

// A browser is one tab of headless Chromium. It is driven by the DevTools protocol, over a pair of pipes.
type browser struct {
	t        *testing.T
	commands *os.File
	replies  *bufio.Reader
	session  string
	lastID   int

	// These are what the tab has reported since the last navigation began.
	isLoaded           bool
	requests, problems []string
}

type params map[string]any

type message struct {
	ID             int
	Method         string
	Params, Result json.RawMessage
	Error          *struct{ Message string }
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	if !*useBrowser {
		t.Skip("this needs Chromium: run make test-browser")
	}
	theirCommands, commands, err := os.Pipe()
	expect.NoError(t, err)
	replies, theirReplies, err := os.Pipe()
	expect.NoError(t, err)
	expect.NoError(t, replies.SetReadDeadline(time.Now().Add(8*patience)))
	cmd := exec.Command("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--no-sandbox", // which root and most containers cannot use; it opens only the tests' own pages
		"--disable-gpu", "--disable-dev-shm-usage", "--no-first-run", "--hide-scrollbars",
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	cmd.ExtraFiles = []*os.File{theirCommands, theirReplies}
	expect.NoError(t, cmd.Start())
	expect.NoError(t, theirCommands.Close())
	expect.NoError(t, theirReplies.Close())
	t.Cleanup(func() {
		_ = commands.Close() // on which Chromium exits
		defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
		_ = replies.Close()
	})

	b := &browser{t: t, commands: commands, replies: bufio.NewReader(replies)}
	tab := call[struct{ TargetID string }](b, "Target.createTarget", params{"url": "about:blank"})
	b.session = call[struct{ SessionID string }](b, "Target.attachToTarget", params{"targetId": tab.TargetID, "flatten": true}).SessionID
	for _, domain := range []string{"Page", "Network", "Log"} {
		b.do(domain+".enable", params{})
	}
	return b
}

func call[T any](b *browser, method string, p params) (result T) {
	b.t.Helper()
	b.lastID++
	command := params{"id": b.lastID, "method": method, "params": p}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	encoded, err := json.Marshal(command)
	expect.NoError(b.t, err)
	expect.NoError(b.t, expect.ErrOf(b.commands.Write(append(encoded, 0))))
	reply := b.receive()
	for reply.ID != b.lastID {
		reply = b.receive()
	}
	if reply.Error != nil {
		b.t.Fatalf("%s: %s", method, reply.Error.Message)
	}
	expect.NoError(b.t, json.Unmarshal(reply.Result, &result))
	return result
}

func (b *browser) do(method string, p params) {
	b.t.Helper()
	call[struct{}](b, method, p)
}

// receive reads one message, and notes it if it is an event.
func (b *browser) receive() (m message) {
	b.t.Helper()
	encoded, err := b.replies.ReadBytes(0)
	expect.NoError(b.t, err)
	expect.NoError(b.t, json.Unmarshal(encoded[:len(encoded)-1], &m))
	switch m.Method {
	case "Page.loadEventFired":
		b.isLoaded = true
	case "Network.requestWillBeSent":
		var event struct{ Request struct{ URL string } }
		expect.NoError(b.t, json.Unmarshal(m.Params, &event))
		b.requests = append(b.requests, event.Request.URL)
	case "Log.entryAdded":
		b.problems = append(b.problems, string(m.Params))
	case "Page.javascriptDialogOpening":
		b.t.Fatalf("a script has run: %s", m.Params)
	}
	return m
}

// navigate waits for the page that start leads to. That must take one request, and leave nothing in the console.
func (b *browser) navigate(start func()) {
	b.t.Helper()
	b.isLoaded, b.requests, b.problems = false, nil, nil
	start()
	for !b.isLoaded {
		b.receive()
	}
	if len(b.requests) != 1 || len(b.problems) > 0 {
		b.t.Fatalf("the browser requested %q, and reported %q", b.requests, b.problems)
	}
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.navigate(func() { b.do("Page.navigate", params{"url": url}) })
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.navigate(func() { eval[bool](b, "document.querySelector(`"+selector+"`).click(), true") })
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return eval[string](b, "document.querySelector(`"+selector+"`).innerText")
}

// emulate sets the window's size, and whether the person prefers "light" or "dark".
func (b *browser) emulate(width, height int, scheme string) {
	b.t.Helper()
	b.do("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
	b.do("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}})
}

// screenshot returns a PNG of the window.
func (b *browser) screenshot() []byte {
	b.t.Helper()
	return call[struct{ Data []byte }](b, "Page.captureScreenshot", params{}).Data
}

func eval[T any](b *browser, script string) T {
	b.t.Helper()
	reply := call[struct {
		Result           struct{ Value T }
		ExceptionDetails json.RawMessage
	}](b, "Runtime.evaluate", params{"expression": script, "returnByValue": true})
	if reply.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", script, reply.ExceptionDetails)
	}
	return reply.Result.Value
}
