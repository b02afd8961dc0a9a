// Package page tests package gorgedebug on real servers and, with -browser, in headless Chromium.
//
// `make test-browser` runs the latter. With ARGS='-screenshots DIR' it also saves what the browser shows.
package page
