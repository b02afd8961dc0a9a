package recipes

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/gorgecache/gorge"
)

// A Document is a response that is the same for every user. Its ETag has its quotes.
type Document struct {
	ContentType, ETag string
	Body              []byte
}

// An Origin gets a document from another service. It returns gorge.ErrNotFound if there is none,
// and ErrNotModified if the document still has etag, which is empty the first time.
type Origin func(ctx context.Context, name, etag string) (Document, error)

// ErrNotModified stands for the origin's status 304.
var ErrNotModified = errors.New("not modified")

// Documents serves an Origin's documents from the cache.
type Documents struct {
	cache  *gorge.Cache[Document]
	origin Origin
}

// NewDocuments keeps an expired document for an hour, so that the origin need not send it again.
func NewDocuments(node *gorge.Node, origin Origin) (*Documents, error) {
	cache, err := gorge.For[Document](node, gorge.WithKeyPrefix("document:"), gorge.WithStaleIfError(time.Hour))
	if err != nil {
		return nil, err
	}
	return &Documents{cache, origin}, nil
}

func (d *Documents) fetch(ctx context.Context, name string) (gorge.Entry[Document], error) {
	return d.cache.FetchEntry(ctx, KeyOf(name), 5*time.Minute, func(ctx context.Context) (Document, error) {
		previous, hasPrevious := gorge.Previous[Document](ctx)
		document, err := d.origin(ctx, name, previous.ETag)
		if hasPrevious && errors.Is(err, ErrNotModified) {
			return previous, nil
		}
		return document, err
	})
}

func (d *Documents) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	entry, err := d.fetch(r.Context(), r.URL.Path)
	if errors.Is(err, gorge.ErrNotFound) {
		http.NotFound(w, r)
		return
	}
	if err != nil {
		http.Error(w, "cannot get the document", http.StatusBadGateway)
		return
	}
	// A client subtracts Age from max-age. No write reaches its copy, so it gets a minute at most.
	age := int(entry.Age.Seconds())
	left := int(min(entry.Remaining, time.Minute).Seconds())
	w.Header().Set("Age", strconv.Itoa(age))
	w.Header().Set("Cache-Control", fmt.Sprintf("private, max-age=%d", age+left))
	w.Header().Set("ETag", entry.Value.ETag)
	w.Header().Set("Content-Type", entry.Value.ContentType)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(entry.Value.Body)) // answers If-None-Match
}
