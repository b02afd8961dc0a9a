package recipes

import (
	"context"
	"slices"
	"time"
)

// Warm loads the users that are not cached yet.
func (s *Shop) Warm(ctx context.Context, ids []string) error {
	for batch := range slices.Chunk(ids, 500) {
		if _, err := s.users.FetchMany(ctx, batch, time.Hour, s.loadUsers); err != nil {
			return err
		}
	}
	return nil
}
