// Package promises tests that this version of Gorge can run beside each release.
//
// The program in probe is built against each release, from git history, and against the checkout.
// A release's probe and the checkout's then share one Redis, as a user who has only the released ACL rule.
package promises
