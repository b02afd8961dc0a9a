DO $install$
DECLARE
    target   regclass := {table}::regclass;
    outbox   text := (SELECT relnamespace::regnamespace || '.gorge_outbox' FROM pg_class WHERE oid = 'gorge_outbox'::regclass);
    routine  text := (SELECT relnamespace::regnamespace || '.{prefix}()' FROM pg_class WHERE oid = target);
    old_body text;
    per_row  boolean;
    member   record;
BEGIN
    -- Replicas that migrate together take turns. The number spells "gorge".
    PERFORM pg_advisory_xact_lock(444251400037);
    EXECUTE $query${dryRun}$query$;
    SELECT prosrc INTO old_body FROM pg_proc WHERE oid = to_regprocedure(routine);

    -- The function runs as its owner and with these settings, so the writer's grants and settings do not matter.
    EXECUTE format($create$
        CREATE OR REPLACE FUNCTION %s RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
        SET search_path = pg_catalog, pg_temp SET row_security = on SET jit = off
        SET DateStyle = 'ISO, MDY' SET IntervalStyle = postgres SET TimeZone = 'UTC'
        SET extra_float_digits = 1 SET bytea_output = hex SET lc_monetary = 'C'
        AS %L$create$, routine, replace($body$
DECLARE
    items text;
BEGIN
    IF TG_LEVEL = 'ROW' THEN
        items := concat_ws(' ',
            {rowItems});
    ELSIF TG_OP = 'INSERT' THEN
        {insertNew};
    ELSIF TG_OP = 'UPDATE' THEN
        {insertBoth};
    ELSIF TG_OP = 'DELETE' THEN
        {insertOld};
    ELSE
        EXECUTE format('WITH old_rows AS NOT MATERIALIZED (TABLE %s) ', TG_RELID::regclass) || $truncate$
        {insertOld}$truncate$;
        -- TRUNCATE also removes the rows that an older snapshot or a policy hides from that query.
        IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') OR row_security_active(TG_RELID) THEN
            items := '{itemsOfAnyRow}';
        END IF;
    END IF;
    IF items <> '' THEN
        INSERT INTO {outbox} (namespace, kind, name) VALUES ({namespace}, 'list', items);
    END IF;
    RETURN NULL;
END
$body$, '{outbox}', outbox));
    EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', routine);
    EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', routine, (SELECT relowner::regrole FROM pg_class WHERE oid = target));

    -- A statement fires only the statement triggers of the table that it names, and logical replication fires none.
    -- So the row trigger serves partitioned and inherited tables, and replicated rows.
    SELECT relkind = 'p' OR EXISTS (SELECT FROM pg_inherits WHERE target IN (inhrelid, inhparent))
    INTO per_row FROM pg_class WHERE oid = target;

    -- What follows waits for the table's open writes, which may lack a new rule's names, and holds up all later ones.
    -- So it is left out if no rule has changed and every trigger is in place, as at a replica's restart.
    IF old_body = (SELECT prosrc FROM pg_proc WHERE oid = to_regprocedure(routine)) AND NOT EXISTS (
        WITH RECURSIVE family (id) AS (SELECT target::oid UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = id)
        SELECT id, '{prefix}_row', CASE WHEN per_row THEN 'A' ELSE 'R' END FROM family
        UNION SELECT id, '{prefix}_truncate', 'A' FROM family JOIN pg_class ON oid = id WHERE relkind <> 'f'
        UNION SELECT target::oid, '{prefix}_' || event, 'O' FROM unnest(ARRAY['insert', 'update', 'delete']) AS event WHERE NOT per_row
        EXCEPT SELECT tgrelid, tgname::text, tgenabled::text FROM pg_trigger WHERE tgfoid = to_regprocedure(routine)
    ) THEN
        RETURN;
    END IF;

    IF per_row THEN
        EXECUTE format('DROP TRIGGER IF EXISTS {prefix}_insert ON %s', target);
        EXECUTE format('DROP TRIGGER IF EXISTS {prefix}_update ON %s', target);
        EXECUTE format('DROP TRIGGER IF EXISTS {prefix}_delete ON %s', target);
    ELSE
        EXECUTE format('CREATE OR REPLACE TRIGGER {prefix}_insert AFTER INSERT ON %s
            REFERENCING NEW TABLE AS new_rows EXECUTE FUNCTION %s', target, routine);
        EXECUTE format('CREATE OR REPLACE TRIGGER {prefix}_update AFTER UPDATE ON %s
            REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows EXECUTE FUNCTION %s', target, routine);
        EXECUTE format('CREATE OR REPLACE TRIGGER {prefix}_delete AFTER DELETE ON %s
            REFERENCING OLD TABLE AS old_rows EXECUTE FUNCTION %s', target, routine);
    END IF;
    FOR member IN
        WITH RECURSIVE family (id) AS (SELECT target::oid UNION SELECT inhrelid FROM pg_inherits, family WHERE inhparent = id)
        SELECT id::regclass, relkind, relispartition FROM family JOIN pg_class ON oid = id ORDER BY id <> target
    LOOP
        -- A partition gets its parent's row trigger by itself.
        IF member.id = target OR NOT member.relispartition THEN
            EXECUTE format('CREATE OR REPLACE TRIGGER {prefix}_row AFTER INSERT OR UPDATE OR DELETE ON %s
                FOR EACH ROW EXECUTE FUNCTION %s', member.id, routine);
        END IF;
        EXECUTE format('ALTER TABLE %s ENABLE %s TRIGGER {prefix}_row', member.id, CASE WHEN per_row THEN 'ALWAYS' ELSE 'REPLICA' END);
        IF member.relkind <> 'f' THEN
            EXECUTE format('CREATE OR REPLACE TRIGGER {prefix}_truncate BEFORE TRUNCATE ON %s EXECUTE FUNCTION %s', member.id, routine);
            EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER {prefix}_truncate', member.id);
        END IF;
    END LOOP;
END
$install$
