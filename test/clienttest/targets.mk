.PHONY: test-ui test-monitoring

# Needs chromium. SCREENSHOTS=DIR saves every page there.
test-ui: ## Test the dashboard in Chromium
	SCREENSHOTS="$(abspath $(SCREENSHOTS))" go test -count=1 -timeout 10m -tags ui ./test/clienttest

# Needs prometheus (with promtool), curl and jq.
test-monitoring: ## Test the alert rules on Prometheus
	go test -count=1 -timeout 10m -tags tools ./test/clienttest
