# See docs/measurements.md.
.PHONY: bench-needs bench-xen

bench-needs: ## Measure needs and sharing in simulation
	NEEDS_TABLE=1 go test -count=1 -run '^(TestTargets|TestSharesOnManyCores)$$' -v ./agent/internal/fairshare
	go test -run '^$$' -bench HundredVMs -benchtime 20s ./agent

# Needs what make lab needs, and about two and a half hours. It fails when a figure cannot be measured.
bench-xen: ## Measure caps, needs and sharing on emulated Xen
	go test -count=1 -tags xen -timeout 4h -run '^$$' -bench '^BenchmarkXen' -benchtime 1x -v ./lab
