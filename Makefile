export CGO_ENABLED := 0
# The same flags everywhere, so that every target shares one build cache.
export GOFLAGS := $(GOFLAGS) -trimpath

GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
TAGS := xen,faults,ui,tools,glpk

.PHONY: build test lint proto

build:
	go build -o bin/vcsched ./cmd/vcsched

test:
	go test ./...

lint:
	go vet -tags $(TAGS) ./...
	go run $(GOLANGCI_LINT) run

# Needs protoc and its well-known types (Debian: protobuf-compiler, libprotobuf-dev).
proto:
	go build -o bin/ google.golang.org/protobuf/cmd/protoc-gen-go connectrpc.com/connect/cmd/protoc-gen-connect-go
	PATH="$(CURDIR)/bin:$$PATH" protoc -I proto --go_out=paths=source_relative:proto \
		--connect-go_out=paths=source_relative,simple:proto proto/vcsched/v1/*.proto

# Each part keeps its own targets beside its code.
include $(shell find . -name targets.mk | sort)
