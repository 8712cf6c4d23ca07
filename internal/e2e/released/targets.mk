.PHONY: test-names record-release

test-names: ## Check that the released Go names still work
	internal/e2e/released/names

record-release: ## Record what this commit promises, as release NAME
	@test -n "$(NAME)" || { echo "name the release: make record-release NAME=..."; exit 2; }
	go test -count=1 ./internal/e2e/released -record $(NAME)
	go test -count=1 ./cmd/vcsched ./internal/daemon/node ./internal/daemon/metrics -run '^TestReleased' -record $(NAME)
	internal/e2e/released/names $(NAME)
