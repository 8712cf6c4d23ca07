.PHONY: bench

# SETS is the folder of the problem sets; without it only the generated rows run.
# For example: make bench SETS=../problems BENCH_FLAGS='-hbal-every 1'
bench: build ## Measure the planner
	go run ./test/planbench -vcsched bin/vcsched $(BENCH_FLAGS) $(SETS)
