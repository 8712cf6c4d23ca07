.PHONY: test-glpk

# Needs glpsol (Debian: glpk-utils), and fails without it.
test-glpk: ## Compare the planner with GLPK
	go test -tags glpk -count=1 ./research/milp
