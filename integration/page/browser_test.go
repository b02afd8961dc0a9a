package page

import (
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/gorgecache/gorge/gorgedebug"
	"github.com/gorgecache/gorge/integration/redistest"
	"github.com/gorgecache/gorge/internal/expect"
)

var screenshots = flag.String("screenshots", "", "a directory in which to save the screenshots")

func serve(t *testing.T, h http.Handler) (url string) {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func TestBrowserFollowsTheFormAndTheLinksUnderAnyPath(t *testing.T) {
	b := startBrowser(t)
	cache := newCache(t, redistest.Shared(t, redistest.Single), redistest.Namespace())
	h := gorgedebug.Handler(cache.Node, gorgedebug.WithNames())
	const key = `<img/src=x/onerror=alert(1)>&a=b;c#%41+é`
	expect.NoError(t, expect.ErrOf(cache.Fetch(t.Context(), key, time.Hour, load, "<script>alert(1)</script>")))
	mux := http.NewServeMux()
	mux.Handle("/debug/gorge", h)
	mux.Handle("/admin/cache/", http.StripPrefix("/admin/cache", h))
	url := serve(t, mux)

	for _, path := range []string{"/debug/gorge", "/admin/cache/"} {
		b.open(url + path)
		expect.Equal(t, b.text("#health h2"), "Healthy")
		b.click("nav a:last-child")
		expect.Equal(t, b.text("nav [aria-current]"), "last 15 min")

		eval[bool](b, "document.querySelector('input').focus(), true")
		b.do("Input.insertText", params{"text": key})
		b.click("button")
		expect.Equal(t, b.text(".key"), key)
		expect.Equal(t, b.text("#l1 .state"), "valid")
		expect.Equal(t, b.text("#redis .tag"), "<script>alert(1)</script>")
		expect.Equal(t, eval[int](b, "document.querySelectorAll('script, img').length"), 0)

		b.click("h1 a")
		b.click("#busiest a")
		expect.Equal(t, b.text(".key"), key)
		expect.Equal(t, eval[string](b, "location.pathname"), path)
	}

	const untypable = "a\r\n\x00\u202e\xff"
	for range 2 {
		expect.NoError(t, expect.ErrOf(cache.Fetch(t.Context(), untypable, time.Hour, load)))
	}
	b.click("h1 a")
	b.click("#busiest a")
	expect.Equal(t, b.text(".key"), strconv.Quote(untypable))
	expect.Equal(t, b.text("#redis .state"), "valid")
}

// layoutFaults lists what sticks out of its box, is not drawn, or has too little contrast by WCAG's measure.
const layoutFaults = `(() => {
	const faults = [], canvas = document.createElement('canvas').getContext('2d');
	const luminance = colour => {
		canvas.fillStyle = colour;
		canvas.fillRect(0, 0, 1, 1);
		const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(c => ((c / 255 + 0.055) / 1.055) ** 2.4);
		return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
	};
	const background = e => {
		const colour = getComputedStyle(e).backgroundColor;
		return colour == 'rgba(0, 0, 0, 0)' && e.parentElement ? background(e.parentElement) : colour;
	};
	for (const e of document.querySelectorAll('html, .card, .health, td, th')) {
		if (e.scrollWidth > e.clientWidth + 1) faults.push('too wide: ' + e.outerHTML.slice(0, 80));
	}
	for (const e of document.querySelectorAll('rect')) {
		if (getComputedStyle(e).fill == 'rgb(0, 0, 0)') faults.push('no colour: ' + e.outerHTML);
	}
	for (const e of document.querySelectorAll('h2, p, a, b, th, td, dt, dd, small, span, button')) {
		const ratio = luminance(getComputedStyle(e).color) / luminance(background(e));
		if (Math.max(ratio, 1 / ratio) < 4.5) faults.push('faint: ' + e.outerHTML.slice(0, 80));
	}
	if (luminance(background(document.body)) < 0.5 != matchMedia('(prefers-color-scheme: dark)').matches) faults.push('wrong scheme');
	return faults;
})()`

func TestBrowserLaysOutEveryScene(t *testing.T) {
	b := startBrowser(t)
	all := recordScenes(t)
	url := serve(t, all)
	for name := range all {
		b.open(url + "/" + name)
		for _, width := range []int{360, 860, 1200} {
			for _, scheme := range []string{"light", "dark"} {
				const windowHeight = 400
				label := fmt.Sprintf("%s-%d-%s", name, width, scheme)
				b.emulate(width, windowHeight, scheme)
				if faults := eval[[]string](b, layoutFaults); len(faults) > 0 {
					t.Errorf("%s: %q", label, faults)
				}
				if *screenshots != "" {
					b.emulate(width, eval[int](b, "document.documentElement.scrollHeight"), scheme)
					expect.NoError(t, os.WriteFile(filepath.Join(*screenshots, label+".png"), b.screenshot(), 0o644))
				}
			}
		}
	}

	b.open(url + "/overview")
	contains(t, b.text("#health"), "Needs attention", "The audit found", "in prices")
	const drawnOverCounted = `(() => {
		const cell = document.querySelector('#views td[data-label="Answered by"]'), width = e => cell.querySelector(e).getBoundingClientRect().width;
		return Math.round(100 * (100 * width('rect.l1') / width('svg')) / parseFloat(cell.innerText.split('L1')[1]));
	})()`
	expect.Equal(t, eval[int](b, drawnOverCounted), 100)
}
