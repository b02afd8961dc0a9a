package main

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"testing"
)

func TestStoresOpenedTogetherAgreeOnTheirID(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gateway.db")
	ids, errs := make([]string, replicaCount), make([]error, replicaCount)
	var opening sync.WaitGroup
	for i := range replicaCount {
		opening.Go(func() {
			db, err := openStore(t.Context(), path)
			if err == nil {
				ids[i], err = db.id, db.close()
			}
			errs[i] = err
		})
	}
	opening.Wait()
	if err := errors.Join(errs...); err != nil || len(slices.Compact(slices.Clone(ids))) != 1 {
		t.Errorf("IDs = %q, %v; want the same one", ids, err)
	}
}
