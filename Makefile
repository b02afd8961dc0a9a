MODULES := . integration examples bench
LINT_VERSION := v2.15.0
LINT := $(CURDIR)/bin/$(LINT_VERSION)/golangci-lint

# Runs a command in every module, and stops at the first failure.
each = set -e; for module in $(MODULES); do echo "== $$module: $(1)"; (cd $$module && $(1)); done

# Processes start far sooner than containers, so they are used wherever redis-server is installed.
use_processes = export GORGE_TEST_REDIS=$${GORGE_TEST_REDIS:-$$(command -v redis-server >/dev/null && echo process)}

# These tests compile other copies of Gorge, or run every benchmark, which takes minutes. So test leaves them to test-slow.
SLOW := TestEveryCaseTakesItsPathAndIsPublished|TestBesideTheReleases|TestCatchesTheRelease|TestCatchesGorgeWithoutAGuard

# This one needs Prometheus, so test leaves it to test-dashboard.
DASHBOARD := TestDashboardOnPrometheus

.PHONY: test-dashboard test-slow test-containers test-imitations test-valkey test-databases test-browser test-newest overload overload-release demo gateway test apidiff sim chaos guards fuzz bench lint alerts redis

demo:
	cd examples && go run ./demo

gateway: redis
	cd examples && go build -o ../bin/gateway ./gateway
	cd examples && exec ../bin/gateway $(ARGS)

test: redis
	@$(use_processes); $(call each,go test -race -count=1 -skip '$(SLOW)|$(DASHBOARD)' ./...)

test-slow: redis
	@scripts/ensure-databases.sh
	@$(use_processes); cd integration && go test -count=1 -timeout 20m -run '$(SLOW)' ./promises ./freshness ./sim
	cd bench && go test -count=1 -timeout 20m -run '$(SLOW)' .

# Where no container engine runs, this falls back to processes, and says so.
test-containers: redis
	cd integration && go test -race -count=1 ./redistest ./formats

test-imitations: redis
	@$(use_processes); cd integration && go test -count=1 ./coherence ./features -imitations -run '/^sharded'

apidiff:
	scripts/apidiff.sh

test-valkey: redis
	scripts/test-valkey.sh $(ARGS)

test-databases: redis
	@scripts/ensure-databases.sh
	@$(use_processes); scripts/test-databases.sh $(ARGS)

test-dashboard: redis
	cd examples && go test -count=1 -timeout 5m -run '$(DASHBOARD)' ./gateway

test-browser: redis
	@scripts/ensure-chromium.sh
	@$(use_processes); cd integration && go test -count=1 -timeout 10m ./page -run Browser -browser $(ARGS)

test-newest: redis
	scripts/test-newest.sh

overload: redis
	cd bench && go run ./overload $(ARGS)

overload-release: redis
	bench/overload/release.sh $(ARGS)

sim:
	cd integration && go test ./sim -count=1 -run TestSimulation -v -timeout 0 -from 0 -faults 100000 $(ARGS)

chaos: redis
	@$(use_processes); cd integration && go test ./freshness -count=1 -run TestGuarantees -v -timeout 60m -chaos $(ARGS)

guards: redis
	@$(use_processes); cd integration && go run ./cmd/guards $(ARGS)

fuzz:
	go test -run '^$$' -fuzz FuzzParse -fuzztime 30s ./internal/format
	go test -run '^$$' -fuzz FuzzParse -fuzztime 30s ./invalidation
	go test -run '^$$' -fuzz FuzzBinary -fuzztime 30s ./gorgecodec

bench: redis
	@scripts/ensure-databases.sh
	cd bench && go run . $(ARGS)

lint: $(LINT)
	@$(call each,$(LINT) run ./...)
	@$(call each,go vet ./...)

alerts:
	promtool check rules gorgeprom/alerts.yml
	promtool test rules gorgeprom/alerts_test.yml

redis:
	@scripts/ensure-redis.sh

$(LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
