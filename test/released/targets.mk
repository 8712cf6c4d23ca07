.PHONY: record-release

record-release: ## Record what this commit stores, as release NAME
	@test -n "$(NAME)" || { echo "name the release: make record-release NAME=..."; exit 2; }
	go test -count=1 ./test/released -record $(NAME)
