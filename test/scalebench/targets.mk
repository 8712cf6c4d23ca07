# For a quick look: make bench-scale SOAK=0
SOAK ?= 30m

.PHONY: bench-scale

bench-scale: ## Measure large clusters, and soak one
	go run ./test/scalebench -soak $(SOAK) $(SCALE_FLAGS)
