export CGO_ENABLED := 0
# The same flags everywhere, so that every target shares one build cache.
export GOFLAGS := $(GOFLAGS) -trimpath

GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
TAGS := xen,faults,ui,tools,glpk

.PHONY: build help test test-packages test-race lint proto

build: ## Build bin/vcsched and bin/vcsched-guest
	go build -o bin/ ./cmd/vcsched ./xenctl/cmd/vcsched-guest

help: ## List these targets
	@grep -h '^[a-z-]*:.*## ' $(MAKEFILE_LIST) | sort | awk -F ':.*## ' '{ printf "%-22s%s\n", $$1, $$2 }'

test: ## Run the tests that need only Go
	$(MAKE) -j 2 test-packages test-first-seeds

# The fault simulation runs apart, in a build that leaves nothing to chance.
test-packages:
	go test $$(go list ./... | grep -v /test/faultsim)

# The packages that start goroutines. The race detector needs cgo, and so a C compiler.
CONCURRENT := ./agent/... ./consensus/... ./controller/... ./xenctl/... ./internal/wire/... ./internal/trust/... ./internal/wait/... ./internal/trouble/...

# A synctest bubble's timers can crash the detector when two threads run them (golang/go#78156),
# so only the daemons, whose tests run in real time, get more than one.
test-race: ## Run the concurrent packages under the race detector
	CGO_ENABLED=1 go test -race -short -cpu 1 $(CONCURRENT)
	CGO_ENABLED=1 go test -race -short ./internal/daemon/...

lint: ## Run go vet and golangci-lint
	go vet -tags $(TAGS) ./...
	go run $(GOLANGCI_LINT) run

# Needs protoc and its well-known types (Debian: protobuf-compiler, libprotobuf-dev).
proto: ## Regenerate the protobuf code
	go build -o bin/ google.golang.org/protobuf/cmd/protoc-gen-go connectrpc.com/connect/cmd/protoc-gen-connect-go
	PATH="$(CURDIR)/bin:$$PATH" protoc -I proto --go_out=paths=source_relative:proto \
		--connect-go_out=paths=source_relative,simple:proto proto/vcsched/v1/*.proto

# Each part keeps its own targets beside its code.
include $(shell find . -name targets.mk | sort)
