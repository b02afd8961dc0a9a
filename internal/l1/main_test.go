package l1_test

import (
	"testing"

	"github.com/gorgecache/gorge/internal/script"
)

func TestMain(m *testing.M) { script.Main(m) }
