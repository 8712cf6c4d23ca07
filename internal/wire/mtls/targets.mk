.PHONY: bench-tls

bench-tls:
	go test -run '^$$' -bench Stream -benchtime 10x ./internal/wire/mtls
