package recipes

import (
	"context"
	"slices"
)

// Warm loads the users that are not cached yet.
func (s *Shop) Warm(ctx context.Context, ids []string) error {
	for batch := range slices.Chunk(ids, 500) {
		if _, err := s.Users(ctx, batch); err != nil { // a FetchMany
			return err
		}
	}
	return nil
}
