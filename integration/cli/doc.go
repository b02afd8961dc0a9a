// Package cli tests the built gorge command against real Redis, and the ACL rule that its page gives.
package cli
