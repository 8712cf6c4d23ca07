.PHONY: test-glpk

# Needs glpsol (Debian: glpk-utils), and fails without it.
test-glpk:
	go test -tags glpk -count=1 ./internal/research/milp
