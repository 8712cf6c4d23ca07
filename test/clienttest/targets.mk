.PHONY: test-ui test-monitoring test-alerts

# Needs chromium. SCREENSHOTS=DIR saves every page there.
test-ui: ## Test the dashboard in Chromium
	SCREENSHOTS="$(abspath $(SCREENSHOTS))" go test -count=1 -timeout 10m -tags ui ./test/clienttest

# Needs prometheus (with promtool) and prometheus-alertmanager.
test-alerts: ## Test the alert rules, and the sending of alerts to Alertmanager
	go test -count=1 -timeout 5m -tags tools -run Alert ./test/clienttest

# Needs those, curl and jq.
test-monitoring: ## Test those, and the metrics and dashboards on Prometheus
	go test -count=1 -timeout 10m -tags tools ./test/clienttest
