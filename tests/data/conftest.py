import pytest

import jaxruin as jxr


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "claims.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jxr.read_claims(path, **options)

    return read_content
