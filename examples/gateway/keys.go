package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
)

// A digest is the SHA-256 of a secret, in hex. An API key's digest is its ID, and the only form in
// which it is stored, cached or logged. Keys are random, so they need no salt and no slow hash.
type digest string

func hash(secret string) digest {
	sum := sha256.Sum256([]byte(secret))
	return digest(hex.EncodeToString(sum[:]))
}

// short is enough of a digest to find it in a log.
func (d digest) short() string { return string(d[:12]) }

var apiKeyForm = regexp.MustCompile(`^gk_[A-Z2-7]{26,64}$`)

func newAPIKey() string { return "gk_" + rand.Text() }
