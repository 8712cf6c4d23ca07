# See docs/scale.md. For a quick look: make bench-scale SOAK=0
SOAK ?= 30m

.PHONY: bench-scale

bench-scale:
	go run ./internal/bench/scalebench -soak $(SOAK) $(SCALE_FLAGS)
