package recipes

import (
	"context"
	"html/template"
	"time"

	"github.com/gorgecache/gorge"
)

// Templates holds a compiled template for each tenant.
type Templates struct {
	cache *gorge.Cache[*template.Template]
	text  func(ctx context.Context, tenant string) (string, error)
}

// NewTemplates takes the function that reads a tenant's template from the database.
func NewTemplates(node *gorge.Node, text func(context.Context, string) (string, error)) (*Templates, error) {
	cache, err := gorge.For[*template.Template](node, gorge.WithKeyPrefix("template:"), gorge.WithMemoryOnly(true))
	if err != nil {
		return nil, err
	}
	return &Templates{cache, text}, nil
}

// Of returns a template that requests share. Execute it, and do not change it.
func (t *Templates) Of(ctx context.Context, tenant string) (*template.Template, error) {
	return t.cache.Fetch(ctx, tenant, time.Hour, func(ctx context.Context) (*template.Template, error) {
		text, err := t.text(ctx, tenant)
		if err != nil {
			return nil, err
		}
		return template.New("page").Parse(text)
	}, "tenant:"+tenant)
}
