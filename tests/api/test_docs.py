import re

from spanseek.api.examples import OPERATIONS


def test_every_example_in_the_openapi_document_runs(http):
    operations = [
        (operation, method, path)
        for path, methods in http.get("/openapi.json").json()["paths"].items()
        for method, operation in methods.items()
    ]
    order = [*OPERATIONS, "healthz", "readyz"]
    operations.sort(key=lambda each: order.index(each[0]["operationId"].removesuffix("_default")))
    assert len(operations) >= 28
    for operation, method, path in operations:
        values = {each["name"]: each.get("example") for each in operation.get("parameters", [])}
        content = operation.get("requestBody", {}).get("content", {})
        body = content.get("application/json", {}).get("example")
        if operation["operationId"] == "restore":
            headers = {"content-type": "application/x-tar"}
            snapshot = http.get("/snapshot").content
            reply = http.post(path.format(name="restored"), content=snapshot, headers=headers)
        else:
            reply = http.request(method, path.format(**values), json=body)
        assert reply.is_success, (method, path, reply.text)
        assert str(reply.status_code) in operation["responses"]


def test_the_docs_page_loads_nothing_from_elsewhere(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.fullmatch(r"\w[\w./-]+", link)
        assert http.get(link).status_code == 200
