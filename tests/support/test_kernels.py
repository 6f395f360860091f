import shutil

import pytest

from restock.support import hash_index, kernels


@pytest.mark.parametrize(
    "file", ["support/hash_index.py", "simulator/eviction/heap.py", "model/eviction/gdsf.py"]
)
def test_editing_code_that_a_kernel_inlines_changes_the_cache_folder(file, tmp_path, monkeypatch):
    source = tmp_path / "restock"
    for package in ("support", "simulator", "model"):
        shutil.copytree(kernels._SOURCE / package, source / package)
    monkeypatch.setattr(kernels, "_SOURCE", source)
    folder_of = kernels._cache_folder.__wrapped__
    before = folder_of("simulator", str(tmp_path))
    (source / file).write_text((source / file).read_text() + "# edited\n")
    assert folder_of("simulator", str(tmp_path)) != before


def test_a_variant_must_replace_a_function_that_the_kernels_module_has():
    with pytest.raises(NameError, match="no missing to replace"):
        kernels.variant(hash_index._find_all, "other", missing=hash_index.find)
