# Milvus's embedded etcd. With no compaction it keeps every revision, until it refuses writes with
# "database space exceeded".
auto-compaction-mode: revision
auto-compaction-retention: "1000"
quota-backend-bytes: 4294967296
