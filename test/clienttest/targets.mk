.PHONY: test-ui dashboard-picture test-monitoring test-alerts

# Needs chromium. SCREENSHOTS=DIR saves every page there. The tests mostly wait, so three run at once.
test-ui: ## Test the dashboard in Chromium
	SCREENSHOTS="$(abspath $(SCREENSHOTS))" go test -count=1 -timeout 15m -parallel 3 -tags ui ./test/clienttest

# Needs chromium. It takes two minutes, so that the chart fills.
dashboard-picture: ## Take docs/dashboard.png again
	go test -count=1 -tags ui -run TestPicture ./test/clienttest -picture $(abspath docs/dashboard.png)

# Needs prometheus (with promtool) and prometheus-alertmanager.
test-alerts: ## Test the alert rules, and the sending of alerts to Alertmanager
	go test -count=1 -timeout 5m -tags tools -run Alert ./test/clienttest

# Needs those, curl and jq.
test-monitoring: ## Test those, and the metrics and dashboards on Prometheus
	go test -count=1 -timeout 10m -tags tools ./test/clienttest
