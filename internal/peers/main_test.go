package peers_test

import (
	"testing"
	"time"

	"github.com/gorgecache/gorge/internal/script"
)

func TestMain(m *testing.M) { script.Main(m) }

const maxStaleness = 5 * time.Second // the default
