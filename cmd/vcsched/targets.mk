.PHONY: test-examples

# Needs python3, curl and jq.
test-examples: ## Follow the manual's examples of the API and in Python, and build those in Go as another module
	go test -count=1 -timeout 5m -tags tools -run '^TestExamples' ./cmd/vcsched
