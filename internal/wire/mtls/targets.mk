.PHONY: bench-tls

bench-tls: ## Measure the migration stream
	go test -run '^$$' -bench Stream -benchtime 10x ./internal/wire/mtls
