.PHONY: test-examples

# Needs python3.
test-examples: ## Follow the manual with the example in Python, and build those in Go as another module
	go test -count=1 -timeout 5m -tags tools -run '^TestExamples' ./cmd/vcsched
