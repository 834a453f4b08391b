def get_extensions():
    return []


def get_resource_mappings():
    return []
