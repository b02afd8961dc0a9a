package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"
)

const maxBodyBytes = 16 << 10

// A call is a request, with the headers of its response.
type call struct {
	*http.Request
	responseHeader http.Header
	log            *slog.Logger
}

type reply struct {
	status int
	body   any // sent as JSON
}

type handler func(*call) (reply, error)

// A refusalError is meant for the client. Any other error is logged and answered with 500.
type refusalError struct {
	status  int
	message string
}

func (e *refusalError) Error() string { return e.message }

func refuse(status int, message string) error { return &refusalError{status, message} }

// adapt bounds a handler's time and input, sends its reply and logs it.
func (s *service) adapt(h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		c := &call{Request: r.WithContext(ctx), responseHeader: w.Header(), log: s.log}
		c.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)

		answer, err := h(c)
		if err != nil {
			refusal := c.refusalFor(err)
			answer = reply{refusal.status, map[string]string{"error": refusal.message}}
		}

		if answer.status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", "Bearer")
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(answer.status)
		_ = json.NewEncoder(w).Encode(answer.body) // fails only when the client has gone
		// The pattern, not the URL, into which a client may have pasted a key.
		c.log.Info(r.Pattern, "status", answer.status, "took", time.Since(start).Round(time.Microsecond))
	}
}

func (c *call) refusalFor(err error) *refusalError {
	if refusal, ok := errors.AsType[*refusalError](err); ok {
		return refusal
	}
	if c.Context().Err() != nil {
		return &refusalError{http.StatusServiceUnavailable, "the request was cancelled or took too long"}
	}
	c.log.Error("request failed", "err", err)
	return &refusalError{http.StatusInternalServerError, "internal error"}
}

func (c *call) bearerToken() string {
	scheme, token, _ := strings.Cut(c.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// decode reads a body that is exactly one JSON value, with no field that T lacks.
func decode[T any](c *call) (T, error) {
	var value T
	decoder := json.NewDecoder(c.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&value)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return value, nil
		}
		err = cmp.Or(err, errors.New("more follows the first value"))
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return value, refuse(http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d bytes", maxBodyBytes))
	}
	return value, refuse(http.StatusBadRequest, "the body is not the expected JSON object: "+err.Error())
}
