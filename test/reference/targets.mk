.PHONY: reference

reference: ## Rewrite docs/reference from the code
	go test -count=1 -run '^TestReference$$' $(sort $(dir $(shell grep -rl --include=reference_test.go vcsched/test/reference .))) -rewrite-reference
